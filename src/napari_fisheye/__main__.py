from napari_fisheye.cli import run

if __name__ == "__main__":
    run()
