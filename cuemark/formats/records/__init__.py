"""JSON, CSV and their kin: prose in the fields of records."""
