// Package shell runs the command lines that an admin gives in a plugin's
// parameters. Text from the mesh must never be part of one.
package shell

import (
	"context"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

// Run hands command to /bin/sh and waits for it. When the time limit passes or
// ctx ends, it kills the shell and all that the shell started.
func Run(ctx context.Context, command string, limit time.Duration) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("killed after %v", limit))
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	err := cmd.Run()
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return fmt.Errorf("%q: %w", command, err)
}
