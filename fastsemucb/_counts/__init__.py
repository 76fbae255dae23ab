"""The paper's real-data procedure, on tables of counts."""
