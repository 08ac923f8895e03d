package ubus

import (
	"cmp"
	"context"
	"fmt"
	"strings"
)

// Device asks netifd which device carries a logical interface such as "lan".
// Like OpenWrt's init script, it takes the layer 3 device, or else the physical
// one if the interface is static or unmanaged. The error wraps NotFound if
// netifd knows no such device now.
func Device(ctx context.Context, socket, logical string) (string, error) {
	device, err := lookUpDevice(ctx, socket, logical)
	if err != nil {
		return "", fmt.Errorf("ask netifd for the device of interface %q: %w", logical, err)
	}
	return device, nil
}

func lookUpDevice(ctx context.Context, socket, logical string) (string, error) {
	// ubusd would take a star for a wildcard, and a NUL for the end of the name.
	if strings.ContainsAny(logical, "*\x00") {
		return "", NotFound
	}
	c, err := dial(ctx, socket)
	if err != nil {
		return "", err
	}
	defer c.close()
	status, err := c.call("network.interface."+logical, "status")
	if err != nil {
		return "", err
	}
	device := status["l3_device"]
	if proto := status["proto"]; proto == "static" || proto == "none" {
		device = cmp.Or(device, status["device"])
	}
	if device == "" {
		return "", NotFound
	}
	return device, nil
}
