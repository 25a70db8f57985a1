# A small solver for a cantilever of rectangular section with a load at its tip.
{ deck[$1] = $2 }

END {
    inertia = deck["width"] * deck["height"] ^ 3 / 12
    stress = deck["load"] * deck["length"] * deck["height"] / 2 / inertia
    deflection = deck["load"] * deck["length"] ^ 3 / (3 * deck["modulus"] * inertia)
    printf "mass = %.17g\n", deck["density"] * deck["width"] * deck["height"] * deck["length"]
    printf "{\"stress\": %.17g, \"deflection\": %.17g}\n", stress, deflection > "out.json"
}
