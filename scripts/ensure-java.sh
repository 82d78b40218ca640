#!/bin/sh
# Succeeds if Java 17 or later is there, installing it where apt and the rights allow.

java_is_recent() {
    major=$("${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p' | head -n 1)
    [ "${major:-0}" -ge 17 ]
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo -n "$@"; fi
}

java_is_recent && exit 0

if [ -n "$JAVA_HOME" ]; then
    echo "JAVA_HOME ($JAVA_HOME) is not Java 17 or later: point it at one, or unset it." >&2
    exit 1
fi

if command -v apt-get >/dev/null && as_root true 2>/dev/null; then
    echo "Installing Java for Spark with apt."
    as_root apt-get update -qq
    for package in openjdk-17-jre-headless openjdk-21-jre-headless default-jre-headless; do
        if apt-cache show "$package" 2>/dev/null | grep -q '^Version:'; then
            as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y "$package" >/dev/null
            java_is_recent && exit 0
        fi
    done
fi

echo "Spark needs Java 17 or later: install openjdk-17-jre-headless (apt) or openjdk@17 (brew), then run make again." >&2
exit 1
