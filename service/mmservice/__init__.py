"""The mmaccess REST service. Run it with `mmaccess serve`; its HTTP API is its only public interface."""

__all__: list[str] = []
