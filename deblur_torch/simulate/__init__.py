"""A camera simulator: blurred photos with their ground truth."""

from .camera import Camera
from .dice import Dice
from .drawing import draw_setup, draw_shot
from .optics import Exposure
from .pages import text_page
from .plain import camera_shake, shake
from .samples import sample_photo, stereo_pair
from .scenes import draw_scene
from .setups import Setup
from .shots import Shot, Shots

__all__ = [
    "Camera",
    "Dice",
    "Exposure",
    "Setup",
    "Shot",
    "Shots",
    "camera_shake",
    "draw_scene",
    "draw_setup",
    "draw_shot",
    "sample_photo",
    "shake",
    "stereo_pair",
    "text_page",
]
