import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses settings of a new topic, as managed clusters do. */
public class ManagedPolicy implements CreateTopicPolicy {
    private static final long LARGEST = 2 * 1024 * 1024;

    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        if (request.topic().startsWith("__")) {
            return;
        }
        if (request.topic().startsWith("forbidden")) {
            throw new PolicyViolationException("this plan has no room for another topic");
        }
        if (Long.parseLong(settings.getOrDefault("max.message.bytes", "0")) > LARGEST) {
            throw new PolicyViolationException("max.message.bytes may be at most " + LARGEST);
        }
        if (settings.containsKey("segment.bytes")) {
            throw new PolicyViolationException("segment.bytes cannot be set");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
