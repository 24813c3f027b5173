"""The stages of the engine, and the record that passes between them."""
