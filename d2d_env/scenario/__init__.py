"""The definition of a network: its fields, the presets, and which UE owns each link."""
