# A 2D line, from SEG-Y to SEG-Y. A fixed spread and a streamer take the same workflow.
#
#   seispipe synth line.zarr --sources 24 --samples 192     # or bring your own
#   seispipe export line.zarr line.sgy
#   seispipe run line-2d.yaml
input: line.sgy  # or a folder, a pattern in quotes ('shots/*.sgy'), or a list of these
output: line-filled.sgy

import:
  # The shot interval to deliver, in metres. Without it, the grid is inferred from the shots that were fired.
  source_spacing: 50
  # Where coordinates are not at their standard bytes (`seispipe info` shows the headers that vary):
  # byte: {source_x: 181, source_y: 185}

export:
  sample_format: ibm  # or ieee
  traces: all         # or only the new ones

settings:
  fmax: 35  # Hz
