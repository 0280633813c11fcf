name: napari-fisheye
# napari's reader dialog ticks the first of these names. Ours must sort after "napari builtins".
display_name: napari-fisheye
categories: [Image Processing, IO, Measurement, Transformations]
contributions:
  commands:
    - id: napari-fisheye.converter
      title: Fisheye to panorama
      python_name: napari_fisheye.plugin.converter:Converter
    - id: napari-fisheye.compare
      title: Compare and measure
      python_name: napari_fisheye.plugin.compare:Compare
    - id: napari-fisheye.get_reader
      title: Open a fisheye image with its panorama
      python_name: napari_fisheye.plugin.reader:get_reader
    - id: napari-fisheye.write_image
      title: Save a panorama
      python_name: napari_fisheye.plugin.writer:write
    - id: napari-fisheye.write_labels
      title: Save a panorama of labels
      python_name: napari_fisheye.plugin.writer:write
    - id: napari-fisheye.courtyard
      title: Courtyard
      python_name: napari_fisheye.plugin.samples:courtyard
    - id: napari-fisheye.aurora
      title: Aurora
      python_name: napari_fisheye.plugin.samples:aurora
    - id: napari-fisheye.night
      title: Night sky
      python_name: napari_fisheye.plugin.samples:night

  widgets:
    - command: napari-fisheye.converter
      display_name: Fisheye to panorama
    - command: napari-fisheye.compare
      display_name: Compare and measure

  menus:
    napari/layers/transform:
      - command: napari-fisheye.converter
    napari/layers/measure:
      - command: napari-fisheye.compare

  readers:
    - command: napari-fisheye.get_reader
      # Accepting directories would break opening any folder without naming a plugin.
      accepts_directories: false
      filename_patterns:
        ["*.jpg", "*.jpeg", "*.jpe", "*.jfif", "*.insp", "*.png", "*.tif", "*.tiff", "*.bmp",
         "*.webp", "*.avif", "*.heic", "*.heif", "*.hif", "*.pgm", "*.ppm", "*.pbm", "*.pnm",
         "*.pgm.gz", "*.pgm.bz2", "*.ppm.gz", "*.ppm.bz2", "*.pbm.gz", "*.pbm.bz2", "*.pnm.gz",
         "*.pnm.bz2", "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fits.bz2", "*.fits.fz",
         "*.fit.gz", "*.fit.bz2", "*.fit.fz", "*.fts.gz", "*.fts.bz2", "*.fts.fz", "*.fz",
         "*.hdr", "*.pic", "*.exr", "*.npy", "*.dng", "*.cr2", "*.cr3", "*.nef", "*.nrw", "*.arw",
         "*.orf", "*.rw2", "*.raf", "*.pef", "*.srw", "*.zarr", "*.mp4", "*.mov", "*.m4v",
         "*.3gp", "*.mkv", "*.webm", "*.avi", "*.mts", "*.m2ts", "*.ts", "*.mpg", "*.mpeg",
         "*.flv", "*.mxf", "*.h264", "*.h265", "*.hevc", "*.insv", "*.lrv", "*.osv",
         "*.360", "zarr.json", ".zattrs", ".zarray"]

  # The optional second type sorts these after napari's own writers, which stay the default.
  writers:
    - command: napari-fisheye.write_image
      display_name: panorama
      layer_types: [image, "labels?"]
      filename_extensions:
        [".tif", ".tiff", ".jpg", ".jpeg", ".png", ".fits", ".fit", ".fts", ".hdr", ".exr",
         ".zarr", ".mp4"]
    - command: napari-fisheye.write_labels
      display_name: panorama of labels
      layer_types: [labels, "image?"]
      filename_extensions: [".tif", ".tiff", ".png", ".fits", ".fit", ".fts", ".zarr"]

  sample_data:
    - command: napari-fisheye.courtyard
      key: courtyard
      display_name: Courtyard (looking forward)
    - command: napari-fisheye.aurora
      key: aurora
      display_name: Aurora (all-sky time series)
    - command: napari-fisheye.night
      key: night
      display_name: Night sky (to calibrate from its stars)
