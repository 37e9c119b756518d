#!/bin/sh
# Pages are tested in a real browser. Install one where that needs no password.
for name in chromium chromium-browser google-chrome; do
    command -v "$name" >/dev/null && exit 0
done
if command -v apt-get >/dev/null && [ "$(id -u)" = 0 ]; then
    echo "Installing Chromium for the browser tests."
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq &&
        apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core >/dev/null &&
        exit 0
fi
echo "Chromium is not on PATH, so the browser tests need: .venv/bin/playwright install chromium" >&2
