package ubus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// bus is OpenWrt's ubusd on a socket of the test's own.
type bus struct {
	t            *testing.T
	root, socket string
}

func newBus(t *testing.T) bus {
	t.Parallel()
	root := os.Getenv("OPENWRT_ROOT")
	if root == "" {
		t.Skip("SKIPPED: set OPENWRT_ROOT to an OpenWrt root to test against its ubusd")
	}
	return bus{t, root, filepath.Join(t.TempDir(), "s")}
}

func (b bus) start() (stop func()) {
	cmd := exec.Command(filepath.Join(b.root, "sbin/ubusd"), "-s", b.socket, "-A", b.t.TempDir())
	if err := cmd.Start(); err != nil {
		b.t.Fatal(err)
	}
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	b.t.Cleanup(stop)
	return stop
}

// run returns what the ubus command prints, without white space, and its exit code.
func (b bus) run(args ...string) (string, Status) {
	cmd := exec.Command(filepath.Join(b.root, "bin/ubus"), append([]string{"-s", b.socket}, args...)...)
	out, _ := cmd.Output()
	// Newer versions of the command negate the status of a call.
	code := int8(cmd.ProcessState.ExitCode())
	return strings.Join(strings.Fields(string(out)), ""), Status(max(code, -code))
}

func (b bus) serve(o Object) (stop func()) {
	ctx, stop := context.WithCancel(b.t.Context())
	go o.Serve(ctx, b.socket, slog.New(slog.DiscardHandler))
	return stop
}

func (b bus) waitFor(want string, args ...string) {
	b.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		got, _ := b.run(args...)
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("ubus %s prints %q, want %q", args, got, want)
		}
	}
}

var echo = Object{Name: "test", Methods: []Method{
	{Name: "echo", Params: []string{"text"}, Call: func(_ context.Context, args Strings) (Strings, error) { return args, nil }},
	{Name: "deny", Call: func(context.Context, Strings) (Strings, error) { return nil, fmt.Errorf("no: %w", PermissionDenied) }},
	{Name: "fail", Call: func(context.Context, Strings) (Strings, error) { return nil, errors.New("broken") }},
}}

func constant(object, method string, reply Strings) Object {
	return Object{object, []Method{{Name: method, Call: func(context.Context, Strings) (Strings, error) { return reply, nil }}}}
}

func TestCalls(t *testing.T) {
	b := newBus(t)
	b.start()
	b.serve(echo)
	b.waitFor("test", "list")
	if got, _ := b.run("-v", "list"); !strings.Contains(got, `"echo":{"text":"String"}"deny":{}`) {
		t.Errorf("signature: %s", got)
	}
	long := `{"text":"` + strings.Repeat("x", 100_000) + `"}`
	for _, tt := range []struct {
		method, args, want string
		status             Status
	}{
		{"echo", `{"text":"é"}`, `{"text":"é"}`, statusOK},
		{"echo", `{"n":1,"t":{"a":["b"]},"abcde":""}`, `{"abcde":""}`, statusOK},
		{"echo", long, long, statusOK},
		{"deny", `{}`, "", PermissionDenied},
		{"fail", `{}`, "", UnknownError},
		{"other", `{}`, "", MethodNotFound},
	} {
		if got, status := b.run("call", "test", tt.method, tt.args); got != tt.want || status != tt.status {
			t.Errorf("%s %.50s: %.50q with status %d, want %.50q with %d", tt.method, tt.args, got, status, tt.want, tt.status)
		}
	}
}

func TestObjectFollowsUbusd(t *testing.T) {
	b := newBus(t)
	leave := b.serve(echo)
	stop := b.start()
	b.waitFor("test", "list")
	stop()
	b.start()
	b.waitFor("test", "list")

	// A second owner of the name gets it when the first leaves.
	b.serve(constant("test", "who", Strings{"is": "second"}))
	leave()
	b.waitFor(`{"is":"second"}`, "call", "test", "who")
}

func TestDevice(t *testing.T) {
	b := newBus(t)
	if _, err := Device(t.Context(), b.socket, "lan"); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("with no ubusd: %v", err)
	}
	b.start()
	b.serve(constant("network.interface.a", "status", Strings{"proto": "pppoe", "l3_device": "pppoe-a", "device": "eth0"}))
	b.serve(constant("network.interface.b", "status", Strings{"proto": "static", "device": "eth1"}))
	b.serve(constant("network.interface.c", "status", Strings{"proto": "dhcp", "device": "eth2"}))
	b.waitFor("network.interface.anetwork.interface.bnetwork.interface.c", "list")
	for logical, want := range map[string]string{"a": "pppoe-a", "b": "eth1", "c": "", "d": "", "a*": ""} {
		got, err := Device(t.Context(), b.socket, logical)
		if got != want || errors.Is(err, NotFound) != (want == "") {
			t.Errorf("%s: %q, %v; want %q", logical, got, err, want)
		}
	}
}
