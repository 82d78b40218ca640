"""The most that the readers accept. Each is far above what instruments write."""

MAX_PEAKS = 2_000_000
MAX_ARRAY_BYTES = 8 * MAX_PEAKS
MAX_LINE_BYTES = 1 << 20
# One spectrum's text or XML, or all that precedes the first.
MAX_RECORD_BYTES = 128 << 20
MAX_XML_ELEMENTS = 200_000
MAX_PRECURSOR_MZ = 100_000.0
MAX_CHARGE_READ = 999
MAX_LABEL_LENGTH = 10_000
