"""The site's tariffs: loading, showing, drought stages and bills."""

__all__: list[str] = []
