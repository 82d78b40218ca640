"""The files that users bring, and those that their tools load. Nothing here needs Spark."""
