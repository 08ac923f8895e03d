package migrate

import (
	"os"
	"os/signal"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestFaultyOlsdndEndsWithOlsrd(t *testing.T) {
	t.Parallel()
	// It holds the lock and leaves olsrd's routes, so that every ping is answered for a while.
	const silent = `sed 's/wlan/absent/' olsrd.conf >other.conf; exec "$real" -f other.conf -nofork`
	for _, c := range []struct{ name, how, script, reason string }{
		{"crashes", detached, "exit 1", "does not start"},
		{"crashes, respawned", respawned, "exit 1", "IPv4: "},
		{"does not route", respawned, silent, "sends no HELLO"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := startRoof(t, c.how)
			if output := r.migrate(3, c.reason, "--olsdnd", r.faulty(c.script)); !strings.Contains(output, "olsrd runs again") {
				t.Errorf("the output does not say that olsrd is back:\n%s", output)
			}
			r.backOnOlsrd()
			r.migrate(3, "Too late", "confirm")
		})
	}
}

func TestOlsdndThatFreezesIsNotConfirmed(t *testing.T) {
	r := startRoof(t, respawned)
	r.takeOver()
	r.signal("olsrd", syscall.SIGSTOP)
	r.awaitStatus("olsrd comes back unless")
	r.migrate(1, "not confirmed", "confirm")
	r.backOnOlsrd()
}

func TestNoConfirmation(t *testing.T) {
	r := startRoof(t, detached)
	r.takeOver("--confirm-within", "2s")
	r.backOnOlsrd()
	r.migrate(0, "no confirmation within 2s", "status")

	t.Log("and the admin can try again")
	r.takeOver()
	r.migrate(0, "olsrd runs again", "rollback")
	r.backOnOlsrd()
}

func TestTerminalHangsUp(t *testing.T) {
	r := startRoof(t, respawned)
	// A child inherits an ignored signal, as under nohup, but gets the default for one that is caught.
	caught := make(chan os.Signal, 1)
	signal.Notify(caught, syscall.SIGHUP)
	command, err := r.Spawn("login", "olsdn", r.args("--confirm-within", "3s")...)
	signal.Stop(caught)
	labtest.Must(t, err)
	r.eventually(func() error { return unless(strings.Contains(command.Log(), "Listening"), "not listening yet") })
	labtest.Must(t, syscall.Kill(-command.Pid, syscall.SIGHUP)) // its whole process group
	if command.Wait(labtest.Patience) == nil {
		t.Fatal("the command outlived its terminal")
	}
	r.awaitStatus("no confirmation within 3s") // so olsdnd did take over
	r.backOnOlsrd()
}

func TestMigrationIsKilled(t *testing.T) {
	r := startRoof(t, detached)
	r.takeOver()
	r.signal("olsdn-migrate", syscall.SIGKILL)
	r.awaitStatus("rolled back")
	r.backOnOlsrd()
	r.migrate(0, "process died", "status")
}

func TestPowerCutDuringTheTrial(t *testing.T) {
	r := startRoof(t, respawned)
	r.takeOver()
	r.powerCut()
	r.boot()
	r.backOnOlsrd()
	r.migrate(0, "interrupted", "status")
	r.migrate(3, "Too late", "confirm")

	daemon := r.named("olsrd")[0]
	r.migrate(0, "olsrd runs again", "rollback")
	if now := r.named("olsrd"); len(now) != 1 || now[0] != daemon {
		t.Errorf("tidying up replaced olsrd, process %d, with %v", daemon, now)
	}
}
