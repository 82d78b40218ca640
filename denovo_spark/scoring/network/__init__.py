"""The default scorer: small networks over learned ion types."""
