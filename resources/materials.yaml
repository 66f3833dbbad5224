# Compositions are NIST's compounds as xraylib carries them, or a chemical formula.
# Tissue densities follow those compounds, except where a comment says otherwise.
air: {nist: "Air, Dry (near sea level)", density_g_cm3: 0.001205}
water: {nist: "Water, Liquid", density_g_cm3: 1.0}
lung: {nist: "Lung (ICRP)", density_g_cm3: 0.26} # inflated
adipose: {nist: "Adipose Tissue (ICRP)", density_g_cm3: 0.92}
muscle: {nist: "Muscle, Skeletal", density_g_cm3: 1.04}
soft_tissue: {nist: "Tissue, Soft (ICRP)", density_g_cm3: 1.05} # as dense as liver or kidney
blood: {nist: "Blood (ICRP)", density_g_cm3: 1.06}
brain: {nist: "Brain (ICRP)", density_g_cm3: 1.03}
spongy_bone: {nist: "B-100 Bone-Equivalent Plastic", density_g_cm3: 1.3} # bone with marrow
bone: {nist: "Bone, Cortical (ICRP)", density_g_cm3: 1.85}
liquid_xenon: {formula: Xe, density_g_cm3: 2.953} # Geant4's G4_lXe
lso: {formula: Lu2SiO5, density_g_cm3: 7.4}
