"""Work on a site's folder and database, which needs no running node."""

__all__: list[str] = []
