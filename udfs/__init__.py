"""pandas and Arrow UDFs: columns in, one call to the library, columns out."""
