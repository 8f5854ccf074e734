//! Reads exports and tables into the directory.
