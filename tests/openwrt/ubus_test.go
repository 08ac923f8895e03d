package openwrt

import (
	"strings"
	"testing"
)

func TestUbusObject(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, s service) {
		r, left, right := between(t, s.ipv6)
		call := func(method, args, want string) {
			t.Helper()
			out, _ := r.try("ubus call " + s.name + " " + method + " '" + args + "'")
			if !strings.Contains(out, want) {
				t.Fatalf("%s %s answered %q, want %q", method, args, out, want)
			}
		}
		s.start(r)
		r.until("ubus list " + s.name)
		r.sh("ubus -v list " + s.name + ` | grep -F '"add_interface":{"ifname":"String","lqm":"String"}'`)

		for _, args := range []string{`{}`, `{"ifname":7}`, `{"ifname":""}`, `{"ifname":"much-too-long-a-name"}`,
			`{"ifname":"wlan1","lqm":"half"}`, `{"ifname":"wlan1","lqm":"NaN"}`, `{"ifname":"wlan1","lqm":"-1"}`} {
			call("add_interface", args, "Invalid argument")
		}
		call("del_interface", `{}`, "Invalid argument")
		call("add_interface", `{"ifname":"wlan0"}`, "Permission denied")
		call("del_interface", `{"ifname":"wlan1"}`, "Permission denied")

		call("add_interface", `{"ifname":"wlan1","lqm":"0.5"}`, `"adding": "wlan1"`)
		call("add_interface", `{"ifname":"wlan1"}`, "Permission denied")
		reaches(t, left, right)
		r.until(s.ask("/links", `@.links[@.ifName="wlan1"].lossMultiplier`) + " | grep -x 32768")

		t.Log("a reload keeps what was added")
		r.sh("echo 'Willingness 6' >>/var/etc/" + s.name + ".conf && kill -HUP " + s.pid(r, ""))
		r.until(s.ask("/config", "@.config.willingness.willingness") + " | grep -x 6")
		call("add_interface", `{"ifname":"wlan1"}`, "Permission denied")

		call("del_interface", `{"ifname":"wlan1"}`, `"deleting": "wlan1"`)
		loses(t, left, right)
		call("del_interface", `{"ifname":"wlan0"}`, `"deleting": "wlan0"`)
		loses(t, r.Node, left)
		call("add_interface", `{"ifname":"wlan0"}`, `"adding": "wlan0"`)
		reaches(t, left, r.Node)

		s.run(r, "stop")
		r.until("! ubus list " + s.name)
	})
}
