import deepcgs

log = deepcgs.read_log("rig.csv", inputs="heater", outputs="temperature", time="time")
controller = deepcgs.Controller(
    log.u, log.y, t_ini=4, horizon=15, Q=1, S=0.01, lambda_g=1, lambda_y=100, u_min=0, u_max=100
)

heater, temperature = 0.0, 20.0
for _ in range(60):
    heater = controller.step(heater, temperature, reference=45).u[0]
    temperature += 0.1 * (20 + 0.5 * heater - temperature)  # Your rig goes here.
print(f"{temperature:.0f} degrees at {heater:.0f}% power")
