# u_d = −λ B†Px / max(|Px|, r), with λ scaled as robust.units says.
name: paper
