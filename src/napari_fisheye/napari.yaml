name: napari-fisheye
display_name: Fisheye
