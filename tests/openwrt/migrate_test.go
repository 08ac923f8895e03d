package openwrt

import (
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// install copies a program to $3 under the root $1, with the libraries that the root lacks.
const install = `
cp --remove-destination "$2" "$1$3"
for library in $(ldd "$2" | grep -o '/[^ ]*'); do
	[ -e "$1$library" ] || install -D "$library" "$1$library"
done
`

func TestMigrateUnderProcd(t *testing.T) {
	needOpenWrt(t)
	r, left, right := between(t, false)
	for from, to := range map[string]string{
		labtest.Olsrd(t): "/usr/sbin/olsrd", labtest.Program(t, "olsdn"): "/tmp/olsdn", labtest.Program(t, "olsdnd"): "/tmp/olsdnd",
	} {
		_, err := r.Run("sh", "-ec", install, "install", r.root, from, to)
		labtest.Must(t, err)
	}
	// With no plugins, and procd's usual 15 s before a respawn, which is longer than a link lasts.
	uci, _, _ := strings.Cut(read(t, "testdata/mesh.uci"), "config LoadPlugin")
	r.write("/etc/config/olsrd", strings.Replace(uci, "'3.0'", "'10.0'", 1)+"\tlist interface 'spare'\n")
	r.sh("/etc/init.d/olsrd start")
	reaches(t, left, right)
	ping, err := left.Ping(right.Addr)
	labtest.Must(t, err)

	says := func(command, text string) {
		t.Helper()
		if output := r.sh("/tmp/olsdn migrate " + command); !strings.Contains(output, text) {
			t.Fatalf("olsdn migrate %s does not say %q:\n%s", command, text, output)
		}
	}
	const supervised = `ubus call service list '{"name": "olsrd"}' | grep "\"pid\": $(cat /var/run/olsrd.pid),"`
	says("", "under procd as olsrd")
	says("confirm", "Confirmed")
	says("status", "olsdnd runs")
	r.sh(supervised)
	now := time.Now()
	labtest.Eventually(t, labtest.Patience, func() error { return ping.Steady(now, 100) })
	if result := ping.Stop(); result.Lost > 0 {
		t.Errorf("the ping through the router: %v", result)
	}

	says("rollback", "olsrd runs again")
	says("status", "olsrd runs as")
	r.sh(supervised)
	reaches(t, left, right)
}
