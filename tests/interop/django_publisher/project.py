"""A publisher's Django project on sqlite, with django-gar and one page."""

import threading
from pathlib import Path
from typing import Any
from wsgiref.simple_server import make_server

import django
from django.conf import settings
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import include, path

urlpatterns: list[Any] = []


def start(directory: Path, port: int, **gar_settings: str) -> None:
    settings.configure(
        SECRET_KEY="invented",
        ALLOWED_HOSTS=["127.0.0.1"],
        ROOT_URLCONF=__name__,
        TIME_ZONE="Europe/Paris",
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": directory / "db"}},
        INSTALLED_APPS=[
            "django.contrib.auth",
            "django.contrib.contenttypes",
            "django.contrib.sessions",
            "django_gar",
        ],
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "django.contrib.auth.middleware.AuthenticationMiddleware",
            "django_gar.middleware.GARMiddleware",
        ],
        AUTHENTICATION_BACKENDS=["django_gar.backends.GARBackend"],
        **gar_settings,
    )
    django.setup()
    call_command("migrate", verbosity=0)
    urlpatterns.extend([path("", _session), path("gar/", include("django_gar.urls"))])
    server = make_server("127.0.0.1", port, get_wsgi_application())
    threading.Thread(target=server.serve_forever, daemon=True).start()


def _session(request: Any) -> Any:
    """Shows who is signed on, and what django-gar has put in their session."""
    return JsonResponse({"user": request.user.get_username(), **request.session})
