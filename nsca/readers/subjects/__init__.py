"""A study's sheet of subjects: parsing it leniently, and matching its rows to records."""
