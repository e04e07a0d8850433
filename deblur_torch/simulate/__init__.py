"""A camera in a shaking hand: blurred photos with a known answer. Everything here runs on the CPU."""

from .camera import Camera, Shot
from .dice import Dice
from .kinds import draw_shot
from .optics import Exposure
from .pages import text_page
from .scenes import draw_scene

__all__ = ["Camera", "Dice", "Exposure", "Shot", "draw_scene", "draw_shot", "text_page"]
