package config

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/internal/ubus"
)

// Resolver returns the device that carries one of OpenWrt's logical
// interfaces, such as "br-lan" for "lan".
type Resolver func(logical string) (device string, err error)

const uciFolder = "/etc/config"

var (
	errNoNetworkFile = errors.New("there is no OpenWrt network file")
	errNoDevice      = errors.New("it has no device now")
)

// device returns "" for an interface that must be left out.
func (u *uciFile) device(name uciValue) string {
	device, err := u.resolver()(name.text)
	switch {
	case errors.Is(err, errNoNetworkFile):
		u.warnf(u.at(name.line), "logical interface names are taken for device names: %v beside this one or in %s", err, uciFolder)
		return name.text
	case err != nil:
		u.warnf(u.at(name.line), "interface %q is left out until it can be resolved: %v", clip(name.text), err)
		return ""
	}
	return device
}

// companion reads another UCI file of the same router. here says that this
// router is the machine that we run on.
func (u *uciFile) companion(name string) (sections []*uciSection, here bool, err error) {
	for _, file := range []string{beside(u.file, name), filepath.Join(uciFolder, name)} {
		var text string
		if text, err = textfile.Read(file, maxFileSize); err == nil {
			sections, err = parseUCI(file, text)
			abs, _ := filepath.Abs(file)
			return sections, filepath.Dir(abs) == uciFolder, err
		}
	}
	return nil, false, err
}

func (u *uciFile) resolver() Resolver {
	if u.resolve != nil {
		return u.resolve
	}
	network, here, err := u.companion("network")
	askNetifd := here
	u.resolve = func(logical string) (string, error) {
		if askNetifd {
			ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
			device, err := ubus.Device(ctx, ubus.DefaultSocket, logical)
			cancel()
			if err == nil {
				return device, nil
			}
			// A netifd that hangs must cost its timeout only once.
			askNetifd = errors.Is(err, ubus.NotFound)
		}
		switch device := configuredDevice(network, logical); {
		case errors.Is(err, os.ErrNotExist):
			return "", errNoNetworkFile
		case device != "":
			return device, nil
		case here && isWireGuard(logical):
			return logical, nil
		}
		return "", cmp.Or(err, errNoDevice)
	}
	return u.resolve
}

// configuredDevice returns the device that netifd will make for an interface,
// as far as the network file tells. A radio's name is known only once it is up.
func configuredDevice(network []*uciSection, logical string) string {
	const maxAliases = 4
	for range maxAliases {
		i := slices.IndexFunc(network, func(s *uciSection) bool { return s.kind == "interface" && s.name == logical })
		if i < 0 {
			break
		}
		s := network[i]
		disabled, _ := parseBool(s.get("disabled").text)
		device := cmp.Or(s.get("device").text, s.get("ifname").text)
		switch proto := s.get("proto").text; {
		case disabled:
			return ""
		case proto == "wireguard":
			return logical
		case proto == "pppoe" || proto == "pptp" || proto == "l2tp":
			return proto + "-" + logical
		case !slices.Contains([]string{"", "none", "static", "dhcp", "dhcpv6"}, proto):
			return "" // a tunnel's device is not the one that it runs over
		case s.get("type").text == "bridge":
			return "br-" + logical
		case strings.Contains(device, " "):
			return ""
		case !strings.HasPrefix(device, "@"):
			return device
		}
		logical = device[1:]
	}
	return ""
}

// isWireGuard finds the one kind of device that the script takes by its own name.
func isWireGuard(device string) bool {
	if !isUCIName(device) {
		return false
	}
	uevent, err := os.ReadFile("/sys/class/net/" + device + "/uevent")
	return err == nil && strings.Contains(string(uevent), "DEVTYPE=wireguard")
}

// uciSystem is what /etc/config/system says of the router.
type uciSystem struct {
	hostname, lat, lon string
}

func (u *uciFile) system() uciSystem {
	var sys uciSystem
	sections, _, _ := u.companion("system") // without it there is just nothing to fill in
	for _, s := range sections {
		if s.kind != "system" {
			continue
		}
		sys.hostname = cmp.Or(s.get("hostname").text, "OpenWrt")
		sys.lat, sys.lon = s.get("latitude").text, s.get("longitude").text
		if place := strings.Fields(strings.ReplaceAll(s.get("latlon").text, ",", " ")); len(place) >= 2 {
			sys.lat, sys.lon = place[0], place[1]
		}
	}
	return sys
}
