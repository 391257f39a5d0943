"""Python clients, the device simulator and replay."""

from bedside_clients.blocking import Client, Sender
from bedside_clients.client import AsyncClient
from bedside_clients.errors import DeliveryError, ServiceError, UnreachableError
from bedside_clients.live import BedUpdate, WardUpdate
from bedside_clients.sender import AsyncSender

__all__ = [
    "AsyncClient",
    "AsyncSender",
    "BedUpdate",
    "Client",
    "DeliveryError",
    "Sender",
    "ServiceError",
    "UnreachableError",
    "WardUpdate",
]
