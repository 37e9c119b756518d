"""The Stackelberg game between parties that see only what a protocol tells them."""
