"""The web app: it parses, calls and shows. Only its pages and widgets import NiceGUI."""
