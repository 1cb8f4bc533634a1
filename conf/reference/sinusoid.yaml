# Follow r(t) = `base` + `amplitude` sin(`frequency` t + `phase`).
name: sinusoid
