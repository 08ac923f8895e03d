// Command olsdn is the controller of an olsdn mesh and its admin's tool.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	runDaemonIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := execute(ctx, rootCommand())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(exitStatus(err))
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "olsdn",
		Short:         "Control and look after an OLSR mesh",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(controllerCommand(), demoCommand(), labCommand(), pkiCommand())
	root.AddCommand(schemaCommand(), manCommand())
	root.AddCommand(bgpCommand(), checkCommand(), convertCommand(), migrateCommand())
	root.AddCommand(dashboardCommand(), planCommand())
	root.AddCommand(clusterCommand(), backupCommand(), restoreCommand())
	root.AddCommand(gatewayCommand())
	root.AddCommand(islandsCommand())
	root.AddCommand(policyCommand())
	root.AddCommand(flowCommand())
	addLookCommands(root)
	finishHelp(root)
	return root
}
