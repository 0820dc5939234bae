"""What the maths and the engine both stand on. It knows no radio, and is internal to irsexp."""
