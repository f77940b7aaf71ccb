import deepcgs

log = deepcgs.read_log("rig.csv", inputs="heater", outputs="temperature", time="time")
controller = deepcgs.design(log.u, log.y, u_min=0, u_max=100)

heater, temperature = 0.0, 20.0
for _ in range(60):
    heater = controller.step(heater, temperature, reference=45).u[0]
    temperature += 0.1 * (20 + 0.5 * heater - temperature)  # Your rig goes here.
print(f"{temperature:.0f} degrees at {heater:.0f}% power")
