package openwrt

import (
	"fmt"
	"strings"
	"testing"
)

// service is one of the two that OpenWrt's olsrd package installs.
type service struct {
	name, loopback string
	ipv6           bool
}

func inBothFamilies(t *testing.T, test func(*testing.T, service)) {
	needOpenWrt(t)
	for _, s := range []service{{"olsrd", "127.0.0.1", false}, {"olsrd6", "::1", true}} {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			test(t, s)
		})
	}
}

func (s service) start(r *router) {
	uci := read(r.t, "testdata/mesh.uci")
	if s.ipv6 {
		uci = strings.NewReplacer("IpVersion '4'", "IpVersion '6'", "option Ip4Broadcast", "#").Replace(uci)
	}
	r.write("/etc/config/"+s.name, uci)
	s.run(r, "start")
}

func (s service) run(r *router, action string) { r.sh("/etc/init.d/" + s.name + " " + action) }

// pid waits for a live process in the pid file that is not the one named.
func (s service) pid(r *router, not string) string {
	file := "/var/run/" + s.name + ".pid"
	r.until(fmt.Sprintf(`pid=$(cat %s) && [ "$pid" != "%s" ] && kill -0 $pid`, file, not))
	return r.sh("cat " + file)
}

// ask is a command that queries jsoninfo as LuCI does.
func (s service) ask(request, filter string) string {
	return fmt.Sprintf(`jsonfilter -s "$(echo %s | nc %s 9090)" -e '%s'`, request, s.loopback, filter)
}

func TestUnchangedInitScript(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, s service) {
		r, left, right := between(t, s.ipv6)
		s.start(r)
		reaches(t, left, r.Node)
		pid := s.pid(r, "")
		want := fmt.Sprintf("/usr/sbin/olsrd -f /var/etc/%[1]s.conf -nofork -pidfile /var/run/%[1]s.pid", s.name)
		if got := r.sh("xargs -0 </proc/" + pid + "/cmdline"); got != want {
			t.Errorf("procd runs %q, want %q", got, want)
		}

		t.Log("a placeholder lets a plugin through the script, and a missing plugin is named in the log")
		r.until(s.ask("/links", "@.links[0].remoteIP") + " | grep -x " + left.Addr.String())
		r.logs("quagga")

		t.Log("procd restarts the daemon when the generated file changes")
		r.sh("uci add_list " + s.name + ".@Interface[0].interface=spare && uci commit")
		s.run(r, "reload")
		pid = s.pid(r, pid)
		reaches(t, left, right)

		t.Log("and when it is killed")
		r.sh("kill -9 " + pid)
		s.pid(r, pid)
		r.until(s.ask("/links", "@.links[1].remoteIP"))
		reaches(t, left, right)

		s.run(r, "stop")
		loses(t, r.Node, left)
		loses(t, left, right)
	})
}

// The script leaves out an interface that netifd cannot resolve yet.
func TestStartsWithNoInterface(t *testing.T) {
	needOpenWrt(t)
	r, left, _ := between(t, false)
	s := service{name: "olsrd", loopback: "127.0.0.1"}
	r.sh("uci rename network.mesh=later && uci commit && ubus call network reload")
	r.until("! ubus list network.interface.mesh")
	s.start(r)
	r.sh("! grep '^Interface ' /var/etc/olsrd.conf")
	r.until(s.ask("/links", "@.links"))

	r.sh("uci rename network.later=mesh && uci commit && ubus call network reload")
	reaches(t, left, r.Node) // by the script's interface trigger
}

func TestOwnInitScript(t *testing.T) {
	needOpenWrt(t)
	r, left, right := between(t, false)
	r.write("/etc/config/olsrd", read(t, "testdata/mesh.uci"))
	r.write("/etc/olsdn/olsdn.yaml", "pid_file: /var/run/olsdnd.pid\nolsr:\n  import: /etc/config/olsrd\n")
	s := service{name: "olsdnd"}
	s.run(r, "start")
	reaches(t, left, r.Node)
	pid := s.pid(r, "")

	r.sh("uci add_list olsrd.@Interface[0].interface=spare && uci commit")
	s.run(r, "reload")
	reaches(t, left, right)

	t.Log("an interface that netifd resolves late is picked up")
	r.sh("uci rename network.spare=later && uci commit && ubus call network reload")
	r.until("! ubus list network.interface.spare")
	s.run(r, "reload")
	loses(t, left, right)
	r.sh("uci rename network.later=spare && uci commit && ubus call network reload")
	reaches(t, left, right)
	if now := s.pid(r, ""); now != pid {
		t.Errorf("a reload replaced process %s with %s", pid, now)
	}
	s.run(r, "stop")
	loses(t, r.Node, left)
}
