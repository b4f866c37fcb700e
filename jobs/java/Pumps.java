import java.util.SplittableRandom;

/**
 * A pumping station works until its last pump fails. A running pump's life is exponential, with a
 * mean of two years. Cold spares do not wear, so n pumps last 2n years on average. Hot spares run
 * all the time, and n pumps last 2 (1 + 1/2 + ... + 1/n) years.
 */
public final class Pumps {
    private static final int STATIONS = 100;

    public static void main(String[] arguments) {
        Hpcsel.serve(Pumps::simulate);
    }

    private static void simulate(Hpcsel.Run run, long seed) {
        // The first draws of java.util.Random are nearly equal for nearby seeds.
        SplittableRandom random = new SplittableRandom(seed);
        int pumps = (int) run.number("pumps");
        boolean cold = run.flag("cold_spares");
        double total = 0;
        for (int station = 0; station < STATIONS; station++) {
            double years = 0;
            for (int pump = 0; pump < pumps; pump++) {
                double life = -2 * Math.log1p(-random.nextDouble());
                years = cold ? years + life : Math.max(years, life);
            }
            total += years;
        }
        run.output("years", total / STATIONS);
    }
}
