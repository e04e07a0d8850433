"""A camera in a shaking hand: blurred photos with a known answer. Everything here runs on the CPU."""

from .camera import Camera, Shot
from .dice import Dice
from .optics import Exposure
from .scenes import draw_scene, text_page

__all__ = ["Camera", "Dice", "Exposure", "Shot", "draw_scene", "text_page"]
