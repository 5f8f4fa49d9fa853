"""The panel model: one INGARCH for a whole collection. docs/panel.md has the formulas."""
