package shell

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestReportsTheExitStatus(t *testing.T) {
	if err := Run(t.Context(), "true && exit 0", time.Minute); err != nil {
		t.Error(err)
	}
	if err := Run(t.Context(), "exit 3", time.Minute); err == nil || !strings.Contains(err.Error(), "status 3") {
		t.Errorf("got %v, want status 3", err)
	}
}

func TestKillsAHungCommand(t *testing.T) {
	if err := Run(t.Context(), "sleep 3600", time.Millisecond); err == nil || !strings.Contains(err.Error(), "killed after 1ms") {
		t.Errorf("got %v", err)
	}
}

// The child holds a pipe open, which ends only when it dies.
func TestKillsWhatTheShellStarted(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	done := make(chan error)
	go func() { done <- Run(ctx, "sleep 3600 >"+fifo+" & wait", time.Hour) }()
	pipe, err := os.Open(fifo)
	if err != nil {
		t.Fatal(err)
	}
	defer pipe.Close()
	cancel()
	if err := <-done; err == nil {
		t.Error("a killed command counts as a success")
	}
	_ = pipe.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := io.ReadAll(pipe); err != nil {
		t.Errorf("the child lives: %v", err)
	}
}
