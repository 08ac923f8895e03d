package main

import (
	"encoding/json"
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/sdn/controller"
)

func islandsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "islands", Short: "Show the controllers that this one reaches, and how many routers each has", Args: cobra.NoArgs}
	connect := clientFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON, which lists the routers")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := connect()
		if err != nil {
			return err
		}
		var list controller.IslandList
		if err := client.Get(cmd.Context(), "/v1/islands", &list); err != nil {
			return err
		}
		if *asJSON {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(list)
		}
		w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		fmt.Fprintln(w, "ISLAND\tCONTROLLER\tSTATE\tROUTERS")
		fmt.Fprintf(w, "%.8s\t(this one)\t%s\t%d\n", list.Self.Name, list.Self.State, len(list.Self.Routers))
		for _, i := range list.Others {
			fmt.Fprintf(w, "%.8s\t%v\t%s\t%d\n", i.Name, i.Address, i.State, len(i.Routers))
		}
		return w.Flush()
	}
	return cmd
}
