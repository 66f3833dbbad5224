# The built-in phantoms' tissues: a material of materials.yaml, and the range from which each
# phantom draws the uptake, in kBq/mL. The ranges are our choice, after a typical whole-body scan.
air: {material: air, uptake: [0, 0]}
fat: {material: adipose, uptake: [0.5, 0.9]}
muscle: {material: muscle, uptake: [1.0, 1.8]}
viscera: {material: soft_tissue, uptake: [1.2, 2.2]}
lung: {material: lung, uptake: [0.4, 0.9]}
gas: {material: air, uptake: [0, 0]}
heart_wall: {material: muscle, uptake: [4, 13]}
blood: {material: blood, uptake: [2.5, 4]}
liver: {material: soft_tissue, uptake: [4, 8]}
spleen: {material: soft_tissue, uptake: [3.5, 9]}
kidney: {material: soft_tissue, uptake: [7, 14]}
urine: {material: water, uptake: [9, 20]}
stomach_wall: {material: soft_tissue, uptake: [3, 6]}
bowel_wall: {material: soft_tissue, uptake: [2.5, 6]}
contents: {material: water, uptake: [0.3, 1.5]}
marrow: {material: spongy_bone, uptake: [2.5, 5]}
bone: {material: bone, uptake: [1.5, 3]}
cartilage: {material: soft_tissue, uptake: [0.5, 1.2]}
brain: {material: brain, uptake: [3, 10]}
thyroid: {material: soft_tissue, uptake: [3, 10]}
