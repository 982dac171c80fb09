"""Cross-validation: which live traces are held out, and how far they lie from the rest."""
