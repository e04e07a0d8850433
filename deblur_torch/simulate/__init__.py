"""A camera in a shaking hand: blurred photos with a known answer. Everything here runs on the CPU."""

from .camera import Camera, Shot
from .dice import Dice
from .kinds import draw_shot
from .optics import Exposure
from .pages import text_page
from .plain import camera_shake, shake
from .samples import sample_photo, stereo_pair
from .scenes import draw_scene

__all__ = [
    "Camera",
    "Dice",
    "Exposure",
    "Shot",
    "camera_shake",
    "draw_scene",
    "draw_shot",
    "sample_photo",
    "shake",
    "stereo_pair",
    "text_page",
]
