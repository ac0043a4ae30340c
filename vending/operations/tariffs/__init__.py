"""The site's tariffs: loading, showing, drought stages and bills."""
