"""Work on a site's folder and database, which needs no running node."""
