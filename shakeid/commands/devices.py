from typing import Annotated, Any

import typer

from daq.errors import InputError
from shakeid.commands._options import Json
from shakeid.output.console import print_json

FORMAT = 1


def devices(
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask an NI gRPC Device Server, not this computer's driver.")
    ] = None,
    json: Json = False,
) -> None:
    """List NI devices and serial ports, with the names that a rig file needs."""
    from daq.ni.driver import Driver
    from daq.serial_port.port import list_ports

    driver = Driver(server)
    found: dict[str, Any] = {"format": FORMAT, "nidaqmx": [], "nidaqmx_problem": None, "serial": list_ports()}
    try:
        found["nidaqmx"] = driver.devices()
    except InputError as error:
        if server:
            raise
        found["nidaqmx_problem"] = str(error)  # a lab with only serial boards needs no driver
    finally:
        driver.close()
    if json:
        print_json(found)
        return
    print("NI devices (for a channel's `from`)")
    for device in found["nidaqmx"]:
        inputs = device["channels"]
        listed = f"{inputs[0]} to {inputs[-1]}" if len(inputs) > 4 else ", ".join(inputs) or "no analog inputs"
        print(f"  {device['name']} ({device['product']}): {listed}")
    if not found["nidaqmx"]:
        print(f"  None: {found['nidaqmx_problem'] or 'the driver sees no device. Check its cable and power.'}")
    print("Serial ports (for the source's `port`: the name or the serial number)")
    for port in found["serial"]:
        number = f", serial number {port['serial_number']}" if port["serial_number"] else ""
        print(f"  {port['port']}: {port['description']}{number}")
    if not found["serial"]:
        print("  None.")
