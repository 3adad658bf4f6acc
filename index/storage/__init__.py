"""The database, its rows and migrations, the layout of the folder, and the vector files. All SQL is here."""
