package doctor

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/control"
	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

// expiryNotice is how long before a certificate's end that is a fault.
const expiryNotice = 30 * 24 * time.Hour

const persistSysctl = "Then find what changed it after olsdnd started, such as /etc/sysctl.d or a firewall script."

func (e *evidence) forwardingPath() string {
	if e.after.IPv6 {
		return "net/ipv6/conf/all/forwarding"
	}
	return "net/ipv4/ip_forward"
}

func deviceSetting(device, name string) string { return "net/ipv4/conf/" + device + "/" + name }

// devices returns those that hold the mesh's addresses.
func (e *evidence) devices() (names []string) {
	for _, in := range e.after.Interfaces {
		if in.Device != "" {
			names = append(names, in.Device)
		}
	}
	return names
}

func (e *evidence) readHost() {
	paths := []string{e.forwardingPath()}
	if !e.after.IPv6 {
		for _, device := range append(e.devices(), "all") {
			paths = append(paths, deviceSetting(device, "rp_filter"), deviceSetting(device, "forwarding"))
		}
	}
	e.sysctls = map[string]string{}
	for _, path := range paths {
		e.sysctls[path], _ = kernel.Sysctl(path) // one that cannot be read is no fault
	}
	e.chains = readChains(e.after.IPv6)
}

// setSysctl needs no sysctl program, whose versions disagree on a dot in a device's name.
func setSysctl(path, value string) string {
	return "echo " + value + " > " + shellWord("/proc/sys/"+path)
}

func shellWord(text string) string {
	if strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func (e *evidence) interfaces() (found []Finding) {
	for _, in := range e.after.Interfaces {
		if !in.Address.IsValid() {
			found = append(found, Finding{
				Problem: fmt.Sprintf("%s is in %s, but it is missing, down, or has no address.", in.Name, e.after.Config),
				Fix:     `Bring it up with an address, or correct its name: "ip addr" lists the devices. olsdnd then uses it by itself.`,
			})
		}
	}
	return found
}

func (e *evidence) forwarding() (found []Finding) {
	const effect = "so the kernel passes on no packet, although OLSR offers routes through this router."
	if path := e.forwardingPath(); e.sysctls[path] == "0" {
		return []Finding{{Problem: "IP forwarding is off, " + effect, Fix: "Turn it on. " + persistSysctl, Commands: []string{setSysctl(path, "1")}}}
	}
	for _, device := range e.devices() {
		if path := deviceSetting(device, "forwarding"); e.sysctls[path] == "0" {
			found = append(found, Finding{
				Problem: "IP forwarding is off on " + device + ", " + effect, Fix: "Turn it on. " + persistSysctl, Commands: []string{setSysctl(path, "1")},
			})
		}
	}
	return found
}

// rpFilter goes by the greater of "all" and the device's value, as the kernel
// does. Loose mode counts too: it drops the HELLOs of a neighbour that has no route yet.
func (e *evidence) rpFilter() []Finding {
	var on, commands []string
	for _, device := range append(e.devices(), "all") {
		if path := deviceSetting(device, "rp_filter"); e.sysctls[path] > "0" {
			on, commands = append(on, device), append(commands, setSysctl(path, "0"))
		}
	}
	if len(on) == 0 {
		return nil
	}
	return []Finding{{
		Problem: fmt.Sprintf("rp_filter is on for %s. It drops packets that come by another way than the route back, which is usual in a mesh.", strings.Join(on, " and ")),
		Fix:     "Turn it off. " + persistSysctl, Commands: commands,
	}}
}

func (e *evidence) openVSwitch() []Finding {
	sdn := e.after.SDN
	if sdn == nil || sdn.Mode != control.ModeOff {
		return nil
	}
	// The agent waits for a neighbour before it builds its bridge.
	if sdn.Trouble == "" && !slices.ContainsFunc(e.before.Neighbors, func(n control.Neighbor) bool { return n.State == control.LinkUp }) {
		return nil
	}
	return []Finding{{
		Problem: "SDN is configured, but Open vSwitch cannot be used, so this is a plain OLSR router: " +
			cmp.Or(sdn.Trouble, "the bridge is not up. That is so for a minute on a slow router, and for good if no mesh interface has a MAC."),
		Fix: `Install and start it: on Debian "apt install openvswitch-switch" and "systemctl start openvswitch-switch", ` +
			`on OpenWrt the package openvswitch and "/etc/init.d/openvswitch start". olsdnd then takes it up by itself.`,
	}}
}

func (e *evidence) controller() []Finding {
	if sdn := e.after.SDN; sdn == nil || sdn.Mode != api.Emergency {
		return nil
	}
	return []Finding{{
		Problem: "The router is in emergency mode, in which new flows take the nearest gateway: " + cmp.Or(e.after.SDN.Trouble, "no controller answers."),
		Fix: fmt.Sprintf(`See that "olsdn controller" runs, that the router beside it has sdn.local_controller, and that TCP port %d is open there. `+
			`This router's log says why a controller that it found would not do.`, api.DefaultPort),
	}}
}

// certificate checks an identity's folder, with its CA, or one file.
func certificate(path string, now time.Time) (found []Finding) {
	holder, err := pki.ReadHolder(path)
	if err != nil {
		return []Finding{{
			Problem: fmt.Sprintf("The certificate cannot be read: %v", err),
			Fix:     `For a router, get a token with "olsdn pki token NAME --address ADDRESS" at the controller, and run "olsdnd enrol TOKEN" here.`,
		}}
	}
	clock := fmt.Sprintf(" This host's clock says %s: if that is wrong, set it instead.", now.UTC().Format(time.DateOnly))
	if holder.Expires.Sub(now) < expiryNotice {
		fix := fmt.Sprintf(`Where the CA is, run "olsdn pki renew" on a copy of %s, and put the copy back.`, path)
		if holder.Role == pki.Router {
			fix = "A controller that may issue certificates renews it once this router connects. If none does: " + fix
		}
		found = append(found, Finding{Problem: fmt.Sprintf("The certificate of %q in %s %s.", holder.Name, path, endText(holder.Expires, now)), Fix: fix + clock})
	}
	if ca, err := pki.ReadHolder(filepath.Join(path, "ca.crt")); err == nil && ca.Expires.Sub(now) < expiryNotice {
		found = append(found, Finding{
			Problem: fmt.Sprintf("The mesh's CA certificate in %s %s.", path, endText(ca.Expires, now)),
			Fix:     `Make a new CA with "olsdn pki init", and give each host a new identity.` + clock,
		})
	}
	return found
}

func endText(end, now time.Time) string {
	if day := end.UTC().Format(time.DateOnly); end.After(now) {
		return fmt.Sprintf("expires on %s, within %d days", day, end.Sub(now)/(24*time.Hour)+1)
	}
	return "expired on " + end.UTC().Format(time.DateOnly)
}
