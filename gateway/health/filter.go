package health

import (
	"os"

	"github.com/olsdn/olsdn/internal/kernel"
)

// The values of rp_filter. The larger of a device's own and "all" holds.
const filterStrict, filterLoose = "1", "2"

// filter is a device's rp_filter as the admin had it. While the way to a target
// leads through the mesh, a strict one drops the answers that come by the
// uplink, which would then stay dead for ever.
type filter struct{ Device, Value string }

func filterKey(device string) string { return "net/ipv4/conf/" + device + "/rp_filter" }

func readFilter(device string) (f filter, strict bool) {
	own, err := kernel.Sysctl(filterKey(device))
	all, _ := kernel.Sysctl(filterKey("all"))
	return filter{device, own}, err == nil && max(own, all) == filterStrict
}

func (f filter) loosen() error { return f.write(filterLoose) }

// restore leaves alone a device that is gone, or that someone else has set since.
func (f filter) restore() error {
	if f.Device == "" {
		return nil
	}
	if current, _ := readFilter(f.Device); current.Value != filterLoose {
		return nil
	}
	return f.write(f.Value)
}

func (f filter) write(value string) error {
	return os.WriteFile("/proc/sys/"+filterKey(f.Device), []byte(value), 0)
}
