"""The demo: a made-up town, served by the real service and used as any client would."""

__all__: list[str] = []
