"""The exports of grid operators and price portals, each declared over the shared steps."""
