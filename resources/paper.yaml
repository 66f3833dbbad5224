# Figures from Mellak, Bousse, Merlin, Giovagnoli and Visvikis, "Direct3γ: a Pipeline for Direct
# Three-gamma PET Image Reconstruction", to show beside ours.
ordering: # Table I; two hits follow the larger deposit
  dphi: {"2": 0.81, "3": 0.88, "4": 0.735, "5": 0.61, first two: 0.798}
  fcnn: {"2": 0.81, "3": 0.91, "4": 0.82, "5": 0.59, first two: 0.82}
  min: {"2": 0.81, "3": 0.935, "4": 0.92, "5": 0.77, first two: 0.877}
images: # the lowest and the highest of five test phantoms
  human:
    direct3g: {ssim: [0.9399, 0.9721], psnr: [26.15, 35.40]}
    tof_mlem: {ssim: [0.8708, 0.9475], psnr: [25.74, 34.37]}
    dip_tof: {ssim: [0.8612, 0.9390], psnr: [26.53, 34.82]}
  mouse:
    direct3g: {ssim: [0.9302, 0.9354], psnr: [25.31, 26.77]}
    tof_mlem: {ssim: [0.8881, 0.8913], psnr: [22.36, 23.03]}
    dip_tof: {ssim: [0.8825, 0.8895], psnr: [22.90, 23.50]}
lesions: # Table II: five lesions in one human phantom
  direct3g:
    cnr: [95.74, 61.59, 48.68, 49.96, 112.72]
    crc: [11.41, 7.34, 5.80, 5.96, 13.44]
    rc: [0.70, 0.58, 0.68, 0.46, 0.76]
  tof_mlem:
    cnr: [24.92, 18.66, 13.61, 16.77, 33.82]
    crc: [7.82, 5.86, 4.27, 5.26, 10.62]
    rc: [0.50, 0.47, 0.53, 0.41, 0.62]
  dip_tof:
    cnr: [30.02, 20.89, 16.30, 20.17, 42.73]
    crc: [7.28, 5.07, 3.95, 4.89, 10.36]
    rc: [0.46, 0.42, 0.50, 0.39, 0.60]
marks: # its lowest SSIM and PSNR, and its mean RC, rounded
  human: {ssim: 0.94, psnr: 26.2, rc: 0.64}
  mouse: {ssim: 0.93, psnr: 25.3}
scale:
  training phantoms: "400"
  events a phantom: 5 to 20 million
  voxels: 200 × 200 × 200
  ordering events, training: 20 million
  ordering events, test: 2 million
  TOF MLEM iterations: "80"
  DIP epochs: "600"
  engine: GATE 9.1
  anatomy: XCAT
  edge attributes: "no"
